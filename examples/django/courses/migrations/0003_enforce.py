from django.db import migrations

from icsimp_operations import EnforceRule


class Migration(migrations.Migration):
    dependencies = [("courses", "0002_course_not_overbooked")]

    operations = [EnforceRule("course_not_overbooked")]
