"""What all commands share: how they fail."""

from typing import Any

import click

from dbconnector.errors import ApiError
from dbconnector.settings import SettingError


class BadSetting(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SettingError as error:
            raise BadSetting(str(error)) from None
        except ApiError as error:
            raise click.ClickException(f"{error.message}: {error.cause}" if error.cause else error.message) from None
