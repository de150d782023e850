-- Two logins for DBConnector connections, each able to do one thing. Run this after demo.sql, in the same database.
-- Replace the two passwords first. GO ends a batch, as sqlcmd and Management Studio know.

CREATE VIEW dbo.adults AS
    SELECT ID, Name, Age FROM dbo.testTable WHERE Age >= 18;
GO

CREATE PROCEDURE dbo.have_birthday @person int, @new_age int = NULL OUTPUT AS
BEGIN
    SET NOCOUNT ON;
    UPDATE dbo.testTable SET Age = Age + 1 WHERE ID = @person;
    SELECT @new_age = Age FROM dbo.testTable WHERE ID = @person;
END;
GO

-- The view and the procedure have the table's owner, so neither login needs any right on the table.
CREATE LOGIN dbc_reader WITH PASSWORD = '<reader password>';
CREATE USER dbc_reader FOR LOGIN dbc_reader;
GRANT SELECT ON dbo.adults TO dbc_reader;
GO

CREATE LOGIN dbc_caller WITH PASSWORD = '<caller password>';
CREATE USER dbc_caller FOR LOGIN dbc_caller;
GRANT EXECUTE ON dbo.have_birthday TO dbc_caller;
GO
