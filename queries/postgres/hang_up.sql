-- Spoils a connection that is about to be closed. A pgxpool or PgBouncer would keep
-- an idle one, but neither keeps one that is inside a transaction. The server must
-- not be asked to end the session: Pgpool-II takes that for a shutdown, and fails over.
BEGIN
