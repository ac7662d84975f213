from django.db import models


class Course(models.Model):
    title = models.TextField()
    seats = models.BigIntegerField()


class Enrolment(models.Model):
    course = models.ForeignKey(Course, on_delete=models.CASCADE)
    student = models.TextField()
