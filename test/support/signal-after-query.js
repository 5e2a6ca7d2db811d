// For `node --import`. The process sends itself SIGNAL once a query that begins with SIGNAL_AFTER has found rows.
import pg from 'pg';

const { query } = pg.Client.prototype;

pg.Client.prototype.query = async function (text, values) {
  const result = await query.call(this, text, values);
  if (text.startsWith(process.env.SIGNAL_AFTER) && result.rowCount > 0) {
    console.log('signalled');
    process.kill(process.pid, process.env.SIGNAL);
  }
  return result;
};
