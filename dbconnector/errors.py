"""Every error that a caller can get, with its status, code and text."""

from enum import Enum, unique
from importlib import import_module
from typing import Any

MAY_HAVE_WRITTEN = {"X-May-Have-Written": "true"}
_LONGEST_DETAIL = 2000


@unique
class Problem(Enum):
    """An error's status and text. Its name, in lower case, is the `X-Error-Code`.

    Callers match on the texts: never reword one.
    """

    # The request itself
    MISSING_PAYLOAD = 400, "Missing payload"
    MALFORMED_REQUEST = 400, "The request is not valid HTTP: {reason}"
    MALFORMED_BODY = 400, "The body cannot be read: {reason}"
    UNKNOWN_KEY = 400, "Unknown key '{key}'. The known keys are: {known}"
    INVALID_FIELD = 400, "Invalid '{key}': {reason}"
    LIMIT_EXCEEDED = 400, "{what} is over the limit of {limit} ({setting})"
    BODY_TOO_LARGE = 413, "The body is over the limit of {limit} bytes ({setting})"
    BODIES_BUSY = 503, "Too many large bodies are waiting"
    UNKNOWN_ROUTE = 404, "No such route"
    METHOD_NOT_ALLOWED = 405, "This route does not take that method"
    FLOODING = 429, "No Data"
    CONDITION_UNSUPPORTED = 400, "This route cannot honour If-Match, so it has done nothing"
    PRECONDITION_FAILED = 412, "It is not as {header} expects, so nothing was changed. Read it again"

    # Logging in
    MISSING_AUTH_PAYLOAD = 400, "Missing authentication payload"
    MISSING_USERNAME = 400, "Missing username/email field"
    MISSING_PASSWORD = 400, "Missing password field"
    MISSING_CURRENT_PASSWORD = 400, "Missing current field, with the present password"
    INVALID_CREDENTIALS = 400, "Invalid username or password"
    MISSING_REFRESH_TOKEN = 400, "Missing refresh token"
    INVALID_REFRESH_TOKEN = 400, "Invalid refresh token"
    MISSING_TOKEN = 401, "Missing Authentication Token"
    EXPIRED_TOKEN = 401, "Expired Token"
    BAD_TOKEN = 401, "Bad Token"
    BAD_LINK = 401, "The link is not as it was given"
    EXPIRED_LINK = 401, "The link has expired"
    USER_DISABLED = 401, "User Disabled"
    SEVERAL_USERS = 400, "The token may act as several users. Choose one with X-Act-As: {names}"
    LOGINS_BUSY = 503, "Too many logins are waiting"
    PROVIDER_UNREACHABLE = 503, "The identity provider's keys cannot be fetched, so the token cannot be checked"
    SIGN_IN_FAILED = 400, "The sign-in has failed: {reason}"
    SIGN_IN_UNAVAILABLE = 503, "The identity provider does not answer"

    # Refusals. The text of a 403 goes only to the log.
    ROLE_TOO_LOW = 403, "This needs the role {role}"
    ADDRESS_NOT_LISTED = 403, "The address {address} is not on the user's list"
    CONNECTION_DISABLED = 403, "The connection is disabled"
    NO_GRANT = 403, "The user holds no grant for the connection"
    OUTSIDE_GRANT = 403, "'{name}' is outside the user's narrow grant"
    NARROWING_FORBIDDEN = 403, "Only an ADMIN sets or widens a narrow grant, and its holder cannot grant"
    KEY_FORBIDDEN = 403, "This API key cannot {what}"
    NO_MATCHING_USER = 403, "The provider's token meets the rules of no user{named}"
    SIGN_ON_FORBIDDEN = 403, "A provider's token cannot {what}"
    CLAIM_MISSING = 403, "The caller has no usable claim '{name}'"
    ORIGIN_FORBIDDEN = 403, "The request's origin is not in DBCONNECTOR_CORS_ORIGINS"
    ROW_OUTSIDE_GRANT = 403, "The write would leave a row outside the user's narrow grant"

    # Users, connections and grants
    NOT_FOUND = 400, "Not Found"
    USERNAME_TAKEN = 400, "Username already exists."
    USER_FIELD_TOO_LONG = (
        400,
        "Username is more than 100chars or IPAddress is more than 150 chars or ttl is more than 10 chars.",
    )
    LAST_OWNER = 400, "The last enabled OWNER cannot be disabled or demoted"
    MISSING_CONNECTION_STRING = 400, "Missing connectionString in payload"
    MISSING_NAME = 400, "Missing name in payload"
    INVALID_CONNECTION_STRING = 400, "Invalid connectionString: {reason}"
    CONNECTION_NAME_TAKEN = (
        400,
        "Cannot insert duplicate key row in object 'dbo.connTokens' with unique index 'UK_Name'. "
        "The duplicate key value is ({name}).",
    )
    CONN_TOKEN_TAKEN = 400, "That connToken is already in use"
    CONN_TOKEN_NOT_FOUND = 400, "connToken not found"
    MALFORMED_CONN_TOKEN = 400, "malformed connToken"

    # Execution
    UNKNOWN_DRIVER = 400, "Unknown driver '{driver}'. The known ones are: {known}"
    MISSING_CONN_TOKEN = 400, "Missing connection string token"
    MISSING_TABLE = 400, "Missing table in payload"
    MISSING_STATEMENT = 400, "Missing statement"
    MISSING_PROCNAME = 400, "Missing procname in payload"
    MISSING_PATH = 400, "Missing path in payload"
    MISSING_KEY = 400, "Missing key in the query string"
    MISSING_OPERATIONS = 400, "Missing operations in payload"
    PAGED_WITHOUT_SORT = 400, "Paged query must have sort/order"
    PAGE_WITHOUT_SORT = 400, "Must have limit and sort if page defined"
    INSERT_WITHOUT_FIELDS = 400, "Insert must have fields defined"
    INSERT_WITHOUT_VALUES = 400, "Insert must have field values defined"
    UPDATE_WITHOUT_FILTER = 400, "Update must have a filter defined"
    UPDATE_WITHOUT_VALUES = 400, "Update must have field values defined"
    DELETE_WITHOUT_FILTER = 400, "Delete must have a filter defined"
    WRONG_ROW_LENGTH = 400, "Row {position} of values has {found} values, but there are {expected} fields"
    MALFORMED_NAME = 400, "'{name}' is not a valid name"
    UNKNOWN_TABLE = 400, "Invalid object name '{name}'."
    UNKNOWN_COLUMN = 400, "Invalid column name '{name}'."
    UNKNOWN_PROCEDURE = 400, "Could not find stored procedure '{name}'."
    UNKNOWN_PARAMETER = 400, "Procedure '{procedure}' has no {kind} named '{name}'"
    INVALID_VALUE = 400, "Invalid value for '{name}': {reason}"
    INVALID_FILTER = 400, "Invalid filter: {reason}"
    INVALID_RELATION = 400, "Invalid relation: {reason}"
    INVALID_ARGUMENT = 400, "Invalid argument '{name}': {reason}"
    MALFORMED_STATEMENT = 400, "The statement cannot be read: {reason}"
    DIALECT_MISMATCH = (
        400,
        "The statement is for {spoken}, but the connection is {engine}. "
        'Post it to /v1/query/{engine}, or set "translate": true on the connection',
    )
    UNTRANSLATABLE = 400, "The statement cannot be translated from {spoken} to {engine}: {reason}"
    UNSUPPORTED = 400, "{engine} does not support {what}"
    UNREADABLE_COLUMN = 400, "Column '{name}' has a type with no JSON form. Cast it to text"
    UNREADABLE_VALUE = 400, "The driver cannot carry one of the values: {reason}"
    TOO_MANY_AFFECTED = 400, "{count} rows match, and maxAffected is {limit}. Nothing was changed"
    TOO_FEW_AFFECTED = 409, "{count} rows match, and minAffected is {limit}. Nothing was changed"
    ROW_NOT_FOUND = 404, "No row has that key"
    NO_BYTES = 404, "The row's '{name}' is NULL"
    INVALID_CURSOR = 400, "Invalid cursor: {reason}"
    INVALID_REF = 400, "Invalid $ref '{ref}': {reason}"
    INVALID_UPSERT = 400, "Invalid upsert: {reason}"
    NOT_ONE_RESULT = 400, "{format} holds one result, and {what}"
    UNFIT_FOR_FORMAT = 400, "{format} cannot hold the result: {reason}"
    EXTRA_MISSING = 400, "{what} needs {library}. In the service's source folder, run: pip install '.[{extra}]'"
    ENDS_TRANSACTION = 400, "A statement in a batch cannot begin or end a transaction"
    TRANSACTION_LEFT_OPEN = 400, "The request left a transaction open, so it was rolled back"

    # Saved statements
    INVALID_STATEMENT = 400, "Invalid statement: {reason}"
    UNEXPECTED_RESULTS = 400, "The statement did not give what its 'results' say: {reason}"

    # Files
    UNREADABLE_FILE = 400, "The file cannot be loaded: {reason}"
    DOUBTFUL_FILE = 400, "The file is not loaded on a guess: {reason}"
    BAD_HEADINGS = 400, "The file's headings do not fit the table: {reason}"
    BAD_ROWS = 400, "Nothing was loaded. Problems: {total}. The first is at {first}"
    TOO_LARGE_FOR_EXCEL = 400, "The result does not fit a workbook: {reason}. Ask for CSV"
    LOADS_BUSY = 503, "There is no room for another load now"
    LOAD_TIMEOUT = 504, "The load ran past its limit of {seconds} s ({setting}) and was cancelled"

    # MCP
    INVALID_MESSAGE = 400, "{reason}"
    TOO_LARGE_FOR_TOOL = 400, "One row is over the limit of {limit} bytes. Ask for fewer fields, or limit its relations"

    # Idempotency-Key
    KEY_IN_USE = 409, "The first request with this Idempotency-Key is still running, or its outcome is not yet known"
    KEY_OUTCOME_UNKNOWN = 409, "The outcome of the first request with this Idempotency-Key is unknown. Check the data"
    KEY_REPLY_GONE = 409, "The first request with this Idempotency-Key has run, and its reply could not be kept"
    KEY_REUSED = 422, "This Idempotency-Key was used with another body"

    # Databases, and the service's own resources
    DATABASE_REFUSED = 400, "{message}"
    REFUSED_UNDER_GRANT = 400, "The database refused the request: {reason}"
    STATEMENT_FAILED = 400, "Statement {number} failed: {message}"
    DATABASE_LOGIN_FAILED = 400, "The database refused the connection: {message}"
    CERTIFICATE_REJECTED = (
        400,
        "No verified, encrypted connection could be made: {message}. "
        'See the connection\'s keys "encrypt" and "trustServerCertificate"',
    )
    PARTLY_WRITTEN = 400, "The request failed, and some of its writes stay, as the table cannot undo them: {message}"
    DATABASE_BUSY = 503, "The database could not do it now, and nothing was changed: {message}"
    DRIVER_MISSING = 503, "No ODBC driver for {engine} is installed. {advice}"
    DRIVER_UNFIT = 503, "The ODBC driver {driver} cannot be relied on: {reason}"
    DATABASE_UNREACHABLE = 503, "The database cannot be reached"
    CONNECTION_LOST = 503, "The connection to the database was lost"
    OUTCOME_UNKNOWN = 503, "The connection to the database was lost, and the write may have been committed"
    POOL_EXHAUSTED = 503, "No connection to the database came free in time"
    CONNECTION_SEALED = 503, "The connection is encrypted under a secret key that this task does not have"
    SECRET_UNAVAILABLE = 503, "The connection's secret cannot be used"
    DISK_FULL = 503, "The service has no temporary space for this request"
    STORE_UNAVAILABLE = 503, "The service's store cannot be reached"
    CANCELLED = 409, "The request was cancelled, and nothing was changed"
    STATEMENT_TIMEOUT = 504, "The statement ran past its limit of {seconds} s and was cancelled"
    REQUEST_TIMEOUT = 504, "The request ran past its limit of {seconds} s and was cancelled"
    INTERNAL = 500, "Unexpected {message}"

    def __init__(self, status: int, text: str) -> None:
        self.status = status
        self.text = text

    @property
    def code(self) -> str:
        return self.name.lower()


class ApiError(Exception):
    """A problem with its details filled in. `cause` is for the log, and never reaches a caller."""

    def __init__(self, problem: Problem, /, *, retry_after: int = 1, cause: str = "", **details: object):
        self.retry_after = retry_after
        self.cause = cause
        self.headers: dict[str, str] = {}
        # Further keys for the reply's body.
        self.details: dict[str, Any] = {}
        # Where in the request the error happened, outermost first. The message begins with these.
        self.context: tuple[str, ...] = ()
        self.restate(problem, **details)
        super().__init__(self.message)

    def restate(self, problem: Problem, /, **details: object) -> "ApiError":
        """Replaces the problem and the message, and returns this error."""
        self.problem = problem
        self.message = problem.text.format(**{key: _quotable(value) for key, value in details.items()})
        return self

    @classmethod
    def restored(cls, problem: Problem, message: str) -> "ApiError":
        """Returns an error with a ready-made message, such as one that was stored when it was first raised."""
        error = cls(Problem.DATABASE_REFUSED, message="")
        error.problem, error.message = problem, message
        return error

    def within(self, *context: str) -> "ApiError":
        """Prefixes the message with where the error happened, and returns this error."""
        self.context, self.message = (*context, *self.context), ": ".join([*context, self.message])
        return self


def require_extra(what: str, library: str, extra: str) -> None:
    """Raises an ApiError that says how to install an optional library, if it is missing."""
    try:
        import_module(library)
    except ImportError:
        raise ApiError(Problem.EXTRA_MISSING, what=what, library=library, extra=extra) from None


def _quotable(detail: object) -> str:
    """Returns a detail as short, valid text. Callers' input can be huge, or hold half a surrogate pair."""
    text = str(detail)
    if len(text) > _LONGEST_DETAIL:
        text = text[:_LONGEST_DETAIL] + "…"
    return text.encode(errors="replace").decode()
