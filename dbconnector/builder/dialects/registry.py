from dbconnector.builder.dialects.base import Dialect
from dbconnector.builder.dialects.mssql import SqlServer
from dbconnector.builder.dialects.mysql import MySql
from dbconnector.builder.dialects.postgres import Postgres
from dbconnector.builder.dialects.sqlite import Sqlite

DIALECTS: dict[str, Dialect] = {each.name: each for each in (SqlServer(), Postgres(), MySql(), Sqlite())}
