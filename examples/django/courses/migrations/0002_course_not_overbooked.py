from django.db import migrations

OVERBOOKED_COURSES = """
    SELECT c.id, c.title FROM courses_course c
    WHERE (SELECT count(*) FROM courses_enrolment e WHERE e.course_id = c.id) > c.seats
"""


class Migration(migrations.Migration):
    dependencies = [("courses", "0001_initial")]

    operations = [
        migrations.RunSQL(
            sql=[("SELECT icsimp.add_constraint('course_not_overbooked', %s)", [OVERBOOKED_COURSES])],
            reverse_sql="SELECT icsimp.drop_constraint('course_not_overbooked')",
        ),
    ]
