"""Interleaves the plans of a round, and chooses the pauses."""

from itertools import chain

from differential.mixed.steps import AUDIT, POINTS, RESUME, Move, Role

LINES = range(4)
ROUNDS = 150
ENDINGS = (Role.COMMIT, Role.PREPARE)
# A disturbance costs as much as dozens of writes.
DISTURBED = 0.03
DISTURBED_AMBUSH = 0.25


class Schedule:
    def __init__(self, dice, author, referee):
        self.dice = dice
        self.author = author
        self.referee = referee
        self.plans = {}
        self.held_back = {}

    def play(self):
        for _ in range(ROUNDS):
            self.author.next_round()
            play_round = self.dice.weighted({self.alone: 6, self.crowd: 3, self.ambush: 2, self.siege: 0.2})
            play_round(*self.dice.shuffled(LINES))
            self.interleave()
            if self.dice.chance(0.2):
                self.referee.take(Move(0, AUDIT))
        self.referee.finish()

    def alone(self, line, *others):
        self.plans[line] = chain(self.some_plan(line), self.author.write(line), self.author.write(line))

    def crowd(self, *lines):
        for line in lines[:self.dice.between(2, 4)]:
            self.plans[line] = self.some_plan(line)

    def ambush(self, victim, rival, third, fourth):
        """The victim writes, its rival commits, and the others act while the victim stands inside its COMMIT."""
        dice, author = self.dice, self.author
        is_disturbed = dice.chance(DISTURBED_AMBUSH)
        self.run_whole(fourth, author.set_stage(fourth, is_disturbed))
        self.plans[victim], self.plans[rival] = author.rivals(victim, rival)
        self.plans[third] = author.disturb(third) if is_disturbed else author.write(third)
        self.plans[fourth] = author.hold_snapshot(fourth) if dice.chance(0.3) else author.write(fourth)
        for line in (victim, *(line for line in (third, fourth) if dice.chance(0.4))):
            self.run(line, until=ENDINGS)
        if dice.chance(0.75):
            self.run(rival)
        self.run(victim, pausing=1)
        for line in (third, rival, fourth):
            self.run(line, pausing=0.1)

    def siege(self, reader, keeper, *writers):
        """Writers come and go while an old snapshot holds up maintenance halfway."""
        self.run_whole(keeper, self.author.set_stage(keeper, True))
        self.plans[reader] = self.author.hold_snapshot(reader)
        self.run(reader, until=ENDINGS)
        self.run_whole(keeper, self.author.disturb(keeper))
        for line in writers:
            self.run_whole(line, chain(*(self.author.write(line) for _ in range(3))))

    def run_whole(self, line, plan):
        self.plans[line] = plan
        self.run(line)

    def some_plan(self, line):
        return self.author.disturb(line) if self.dice.chance(DISTURBED) else self.author.write(line)

    def interleave(self):
        while self.plans or self.referee.is_busy():
            paused = self.referee.paused_lines()
            ready = [line for line in self.plans if not self.referee.is_busy(line)]
            if not paused and not ready:
                self.referee.await_deadlock()
            elif (line := self.dice.weighted(dict.fromkeys(ready, 3) | dict.fromkeys(paused, 1))) in paused:
                self.referee.take(Move(line, RESUME))
            else:
                self.run(line, self.dice.pick(((), ENDINGS, tuple(Role))), 0.3 if len(self.plans) > 1 else 0)

    def run(self, line, until=(), pausing=0):
        """Takes one step, and more up to one whose role is in `until`."""
        is_first = True
        while line in self.plans and not self.referee.is_busy(line):
            step = self.held_back.pop(line, None) or next(self.plans[line], AUDIT)
            if step is AUDIT:
                del self.plans[line]
            elif step and step.role in until and not is_first:
                self.held_back[line] = step
                return
            elif step:
                self.referee.take(Move(line, step, self.pause(line, step, pausing)))
                is_first = False

    def pause(self, line, step, probability):
        is_statement = step.role in (Role.WRITE, Role.DDL)
        if step.role in ENDINGS or is_statement and line not in self.referee.open:
            return self.dice.pick((*POINTS, "locked", "snapshot_taken")) if self.dice.chance(probability) else None
        return "snapshot_taken" if is_statement and self.dice.chance(probability / 4) else None
