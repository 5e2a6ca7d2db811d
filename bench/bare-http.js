// The least that a server on `node:http` could do: it reads each body, counts it and answers with no content.
// Usage: bare-http.js PORT. A purge gets the count, and begins it again.
import { createServer } from 'node:http';

let count = 0;

createServer({ keepAliveTimeout: 0 }, (request, response) => {
  const chunks = [];
  request.on('data', (chunk) => chunks.push(chunk));
  request.on('end', () => {
    if (request.url === '/purge/') {
      response.end(`${count}`);
      count = 0;
    } else {
      count++;
      response.writeHead(204).end();
    }
  });
}).listen(Number(process.argv[2]), '127.0.0.1');
