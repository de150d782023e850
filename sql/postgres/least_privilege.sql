-- Two logins for DBConnector connections, each able to do one thing. Run this after demo.sql, in the same database.
-- Replace the two passwords first.

-- A view reads with its owner's rights. The barrier keeps a caller's conditions from seeing the rows that it hides.
CREATE VIEW adults WITH (security_barrier) AS
    SELECT "ID", "Name", "Age" FROM "testTable" WHERE "Age" >= 18;

-- This runs with its owner's rights too, so it fixes where names are looked for.
CREATE PROCEDURE have_birthday(person integer, INOUT new_age integer DEFAULT NULL)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    UPDATE public."testTable" SET "Age" = "Age" + 1 WHERE "ID" = person RETURNING "Age" INTO new_age;
END
$$;

-- Everybody may run a new procedure until this is said.
REVOKE EXECUTE ON PROCEDURE have_birthday FROM PUBLIC;

-- CONNECT on the database and USAGE on the schema come from PUBLIC. Grant them here if you have revoked them.
CREATE ROLE dbc_reader LOGIN PASSWORD '<reader password>';
GRANT SELECT ON adults TO dbc_reader;

CREATE ROLE dbc_caller LOGIN PASSWORD '<caller password>';
GRANT EXECUTE ON PROCEDURE have_birthday TO dbc_caller;
