from django.db import migrations

from icsimp_operations import AddRule

OVERBOOKED_COURSES = """
    SELECT c.* FROM courses_course c
    WHERE (SELECT count(*) FROM courses_enrolment e WHERE e.course_id = c.id) > c.seats
"""


class Migration(migrations.Migration):
    dependencies = [("courses", "0001_initial")]

    operations = [AddRule("course_not_overbooked", OVERBOOKED_COURSES, on_violation="warn")]
