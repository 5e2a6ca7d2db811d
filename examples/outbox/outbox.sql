-- Jobs that relay.js has yet to push. Insert only `queue` and `job`.
CREATE TABLE outbox (
  -- The job's key. A serial number would start again in a new table, and new jobs would pass for duplicates.
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  queue text NOT NULL,
  job jsonb NOT NULL,
  push_at timestamptz NOT NULL DEFAULT clock_timestamp()
);
CREATE INDEX ON outbox (push_at);
