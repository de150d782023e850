"""For `gunicorn wsgi:app`."""

import sys

from dbconnector.app import create_app
from dbconnector.settings import SettingError

try:
    app = create_app()
except SettingError as error:
    sys.exit(f"Error: {error}")
