-- Two logins for DBConnector connections, each able to do one thing. Run this after demo.sql, in the same database.
-- Replace the two passwords first, and '%' with the addresses that DBConnector runs at.

-- The view and the procedure run with their definer's rights, so neither login needs any right on the table.
CREATE SQL SECURITY DEFINER VIEW adults AS
    SELECT ID, Name, Age FROM testTable WHERE Age >= 18;

-- DELIMITER is for the mysql and mariadb clients, which would else end the procedure at its first semicolon.
DELIMITER //
CREATE PROCEDURE have_birthday(person INT, OUT new_age INT) SQL SECURITY DEFINER
BEGIN
    UPDATE testTable SET Age = Age + 1 WHERE ID = person;
    SET new_age = (SELECT Age FROM testTable WHERE ID = person);
END //
DELIMITER ;

CREATE USER 'dbc_reader'@'%' IDENTIFIED BY '<reader password>';
GRANT SELECT ON adults TO 'dbc_reader'@'%';

CREATE USER 'dbc_caller'@'%' IDENTIFIED BY '<caller password>';
GRANT EXECUTE ON PROCEDURE have_birthday TO 'dbc_caller'@'%';
