-- What several nodes need. With SQLite none of it is used.

-- Each write of an earlier release on PostgreSQL names this column, so one that
-- still runs can no longer make changes that the nodes would not hear of.
ALTER TABLE log_bounds RENAME COLUMN head TO newest;

-- A commit that changes facts takes the next revision, and a random stamp that
-- tells it from one with the same number in a database that was restored.
ALTER TABLE log_bounds ADD COLUMN revision BIGINT NOT NULL DEFAULT 0;
ALTER TABLE log_bounds ADD COLUMN stamp BIGINT NOT NULL DEFAULT 0;
-- leader is the id of the node that won the term, or 0 once it has resigned.
ALTER TABLE log_bounds ADD COLUMN term BIGINT NOT NULL DEFAULT 0;
ALTER TABLE log_bounds ADD COLUMN leader BIGINT NOT NULL DEFAULT 0;

-- parent is the stamp of the revision before. Each of keys ends in a NUL.
CREATE TABLE changes (
    revision BIGINT NOT NULL,
    topic {{.Name}} NOT NULL,
    parent BIGINT NOT NULL,
    writer BIGINT NOT NULL,
    at BIGINT NOT NULL,
    keys {{.Bytes}} NOT NULL,
    PRIMARY KEY (revision, topic)
);

-- session is the server process through which the node reports, and beats counts
-- its reports.
CREATE TABLE nodes (
    id {{.Number}} PRIMARY KEY,
    name {{.Name}} NOT NULL,
    version TEXT NOT NULL,
    site TEXT NOT NULL,
    session BIGINT NOT NULL,
    beats BIGINT NOT NULL,
    seen BIGINT NOT NULL
);
