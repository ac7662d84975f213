from django.contrib.postgres.operations import CreateExtension
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    operations = [
        CreateExtension("icsimp"),
        migrations.CreateModel("Course", [
            ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
            ("title", models.TextField()),
            ("seats", models.IntegerField()),
            ("room", models.TextField(null=True)),
        ]),
        migrations.CreateModel("Enrolment", [
            ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
            ("course", models.ForeignKey("courses.Course", on_delete=models.CASCADE)),
            ("student", models.TextField()),
        ]),
    ]
