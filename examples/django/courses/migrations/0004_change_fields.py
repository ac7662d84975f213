"""The rule shows one of these fields and compares the other. It follows both changes."""

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("courses", "0003_enforce")]

    operations = [
        migrations.RemoveField("course", "room"),
        migrations.AlterField("course", "seats", models.BigIntegerField()),
    ]
