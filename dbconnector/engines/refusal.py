from dbconnector.errors import ApiError, Problem


class Refusal(ApiError):
    """The database has said no, and the connection is sound."""

    def __init__(self, message: str, state: str = "", *, needs_autocommit: bool = False) -> None:
        super().__init__(Problem.DATABASE_REFUSED, message=message, cause=state and f"SQLSTATE {state}")
        self.state = state
        self.needs_autocommit = needs_autocommit
