from django.db import IntegrityError, connection, transaction
from django.test import TestCase, TransactionTestCase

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


class InsideATransactionTests(TestCase):
    """A TestCase never commits, so it asks for the verdict."""

    def test_a_course_without_seats_takes_nobody(self) -> None:
        course = Course.objects.create(title="Logic", seats=0)
        with self.assertRaises(IntegrityError), transaction.atomic():
            Enrolment.objects.create(course=course, student="ann")
            connection.check_constraints()
