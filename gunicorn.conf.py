"""gunicorn reads this file by itself, so `gunicorn wsgi:app` runs as `dbconnector serve` does."""

import sys

from dbconnector.cli.gunicorn_config import gunicorn_settings
from dbconnector.settings import SettingError, Settings

try:
    globals().update(gunicorn_settings(Settings.from_environment()), bind="0.0.0.0:3000")
except SettingError as error:
    sys.exit(f"Error: {error}")
