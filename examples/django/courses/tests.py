from django.db import IntegrityError
from django.test import TransactionTestCase

from courses.models import Course, Enrolment


class OverbookingTests(TransactionTestCase):
    def setUp(self) -> None:
        self.course = Course.objects.create(title="Logic", seats=1)
        Enrolment.objects.create(course=self.course, student="ann")

    def test_a_full_course_takes_nobody(self) -> None:
        with self.assertRaises(IntegrityError) as rejection:
            Enrolment.objects.create(course=self.course, student="bob")
        self.assertEqual(rejection.exception.__cause__.diag.constraint_name, "course_not_overbooked")

    def test_a_taken_seat_cannot_be_removed(self) -> None:
        with self.assertRaises(IntegrityError):
            Course.objects.update(seats=0)
