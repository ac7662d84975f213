"""A personnel office's daily writes, some of them mistaken. None is aimed at a violation, and none reads the data."""

from __future__ import annotations

import random

EMPLOYEES, DEPARTMENTS, GRADES, GRADE_WIDTH = 2000, 48, 5, 20_000  # As in merge.sql.


class Office:
    def __init__(self, seed: int, mistake_rate: float) -> None:
        self.random = random.Random(seed)
        self.mistake_rate = mistake_rate
        self.staff = list(range(1, EMPLOYEES + 1))
        self.last_id = EMPLOYEES

    def day(self) -> list[str]:
        tasks = [self.hire] * 6 + [self.leave] * 3 + [self.transfer, self.review_pay, self.change_phone] * 15
        tasks += [self.change_email] * 6
        self.random.shuffle(tasks)
        return [task() for task in tasks]

    def hire(self) -> str:
        self.last_id += 1
        self.staff.append(self.last_id)
        grade, pay = self._grade_and_pay()
        return f"INSERT INTO employee VALUES ({self.last_id}, '{self._email()}', {self._department()}, {grade}, {pay})"

    def leave(self) -> str:
        return f"DELETE FROM employee WHERE id = {self.staff.pop(self.random.randrange(len(self.staff)))}"

    def transfer(self) -> str:
        return self._update(f"department = {self._department()}")

    def review_pay(self) -> str:
        return self._update(f"(grade, pay) = {self._grade_and_pay()}")

    def change_email(self) -> str:
        return self._update(f"email = '{self._email()}'")

    def change_phone(self) -> str:
        return self._update(f"phone = '{self.random.randrange(10_000):04}'")

    def _update(self, assignment: str) -> str:
        return f"UPDATE employee SET {assignment} WHERE id = {self.random.choice(self.staff)}"

    def _slips(self) -> bool:
        return self.random.random() < self.mistake_rate

    def _email(self) -> str:
        number = self.random.randint(1, EMPLOYEES) if self._slips() else self.random.getrandbits(48)
        return f"person{number}@example.com"

    def _department(self) -> int:
        return DEPARTMENTS + self.random.randint(1, 2) if self._slips() else self.random.randint(1, DEPARTMENTS)

    def _grade_and_pay(self) -> tuple[int, int]:
        grade = self.random.randint(1, GRADES)
        paid_as = grade + 1 if self._slips() else grade
        return grade, paid_as * GRADE_WIDTH + self.random.randrange(GRADE_WIDTH)
