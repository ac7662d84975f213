#!/usr/bin/python3
"""A one-file Django project. PGHOST, PGPORT, PGUSER and PGDATABASE say where its database is."""

import os

from django.conf import settings
from django.core.management import execute_from_command_line

if __name__ == "__main__":
    settings.configure(
        INSTALLED_APPS=["courses"],
        DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
        DATABASES={"default": {"ENGINE": "django.db.backends.postgresql", "NAME": os.getenv("PGDATABASE", "postgres")}},
    )
    execute_from_command_line()
