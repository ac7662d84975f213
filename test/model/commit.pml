/* The commit protocol of docs/design.md, for Spin. test_commit_model.py runs it.
 *
 * One rule has two denials: an account is overdrawn, or a child row lacks its parent. Each transaction picks a kind of
 * work and a timing. A test reads one snapshot, so it is one step. Each WITHOUT_ switch takes a safeguard away.
 */

#ifndef N
#define N 3
#endif
#ifndef KINDS
#define KINDS 255
#endif

#define WITHDRAW 0
#define DEPOSIT 1       /* harmless by its net change */
#define MOVE 2          /* attaches a child table and moves a withdrawal there; harmless too */
#define RENEW 3         /* renews the totals, perhaps after a deposit that it has not counted */
#define ADD_CHILD 4
#define DELETE_PARENT 5
#define REPAIR 6        /* inserts the parent; harmless */
#define MIGRATE 7       /* copies the violations before DDL, and then deletes the parent */

#define NOBODY 9
#define ME (1 << me)
#define OTHERS(holders) ((holders) & ~ME)

/* What is committed. */
short in_table, in_child_table;
bool has_parent;
byte children;
bool has_child_table;
byte epoch;
byte ended;

/* An epoch is visible before its invalidation is sent. */
byte invalidations;

/* Kept totals. Each transaction has room for one base and one change; base N is there from the start. */
bool summarizes;
typedef Entry { bool exists; bool is_committed; short amount; byte stamp; byte deleter = NOBODY }
Entry base[N + 1];
Entry change[N];

/* The holders of each lock, as bits. */
byte rule_intention, rule_exclusive, account_key, child_side, parent_side;
byte making_base, omitting_change;
byte writers, closer, parent_row, mover;

#define SEES(entry, i) (entry[i].exists && (entry[i].is_committed || i == me))
#define ORPHANS(parent, count) (parent -> 0 : count)
#define BALANCE_SEEN (in_table + (knows_child_table -> in_child_table : 0))
#define PARENT_AFTER (deletes_parent -> false : (kind == REPAIR -> true : has_parent))
#define CHILDREN_AFTER (children + (kind == ADD_CHILD -> 1 : 0))
#define IS_HARMFUL (kind == WITHDRAW || kind == ADD_CHILD || kind == DELETE_PARENT)
#define RENEWS (summarizes && (kind == RENEW || kind == MOVE))

/* A new program voids the verdict. */
inline accept_invalidations() {
  if
  :: invalidations_read != invalidations ->
       invalidations_read = invalidations; stamp = epoch; knows_child_table = has_child_table; has_verdict = false
  :: else
  fi
}

inline add_up_changes() {
  sum = 0;
  for (i : 0 .. N - 1) { sum = sum + (change[i].exists -> change[i].amount : 0) }
}

/* Totals can only prove that there is no violation. Otherwise the tables are read. */
inline test() {
  d_step {
    add_up_changes();
    has_base = false; passes = false;
    for (i : 0 .. N) {
      if
      :: SEES(base, i) && base[i].stamp == stamp -> has_base = true; passes = base[i].amount + sum + paid >= 0
      :: else
      fi
    }
    if
    :: kind == WITHDRAW -> passes = passes || BALANCE_SEEN + paid >= 0
    :: kind == MIGRATE -> passes = ORPHANS(PARENT_AFTER, CHILDREN_AFTER) <= copied
    :: else -> passes = ORPHANS(PARENT_AFTER, CHILDREN_AFTER) <= ORPHANS(has_parent, children)
    fi;
    has_verdict = true; verdict_ended = ended; sum = 0; i = 0
  }
  if
  :: !passes -> goto abort
  :: passes && summarizes && kind == WITHDRAW && !has_base && !base[me].exists -> make_base()
  :: passes
  fi
}

inline make_base() {
#ifndef WITHOUT_BASE_LOCK
  atomic { !OTHERS(omitting_change) -> making_base = making_base | ME }
#endif
  d_step {
    add_up_changes();
    base[me].exists = true; base[me].stamp = stamp; base[me].amount = BALANCE_SEEN - sum; sum = 0; i = 0
  }
}

/* `passes` tells whether all bases could be deleted. */
inline delete_entries(needs_all_bases) {
  d_step {
    passes = true;
    for (i : 0 .. N) {
      if
      :: SEES(base, i) && base[i].deleter == NOBODY -> base[i].deleter = me
      :: SEES(base, i) && base[i].deleter != NOBODY -> passes = false
      :: else
      fi
    }
    for (i : 0 .. N - 1) {
      if
      :: change[i].exists && change[i].deleter == NOBODY && (passes || !needs_all_bases) -> change[i].deleter = me
      :: else
      fi
    }
    i = 0
  }
}

inline lock_rule_exclusively() {
  atomic { !OTHERS(rule_intention | rule_exclusive) -> rule_exclusive = rule_exclusive | ME }
}

inline lock_key() {
  atomic { !OTHERS(rule_exclusive) -> rule_intention = rule_intention | ME }
  atomic {
    if
    :: kind == WITHDRAW && !OTHERS(account_key) -> account_key = ME
#ifdef WITHOUT_SIDES
    :: kind != WITHDRAW
#else
    :: kind == ADD_CHILD && !OTHERS(parent_side) -> child_side = child_side | ME
    :: kind == DELETE_PARENT && !OTHERS(child_side) -> parent_side = parent_side | ME
#endif
    fi
  }
}

/* Under a commit lock. */
inline make_verdict_final() {
  d_step { accept_invalidations() }
  if
  :: has_verdict && verdict_ended == ended
  :: else -> test()
  fi;
#ifdef LOOKS_AGAIN
  /* Reading the invalidations again after the snapshot is no substitute for the epoch's lock. */
  d_step { accept_invalidations() }
  if
  :: has_verdict
  :: else -> test()
  fi
#endif
}

/* It may give up closing the tables, rather than risk a deadlock. */
inline secure() {
  atomic {
    if
    :: !OTHERS(writers) -> closer = ME
    :: true
    fi
  }
  lock_rule_exclusively()
}

inline write_parent() {
  atomic {
    if
    :: !parent_row && has_parent == (kind != REPAIR) -> parent_row = ME; deletes_parent = kind != REPAIR
    :: else -> goto abort
    fi
  }
}

inline settle(entry, commits) {
  if
  :: entry.deleter == me && commits -> entry.exists = false; entry.amount = 0; entry.stamp = 0; entry.deleter = NOBODY
  :: entry.deleter == me && !commits -> entry.deleter = NOBODY
  :: else
  fi
}

inline settle_entries(commits) {
  for (i : 0 .. N) { settle(base[i], commits) }
  for (i : 0 .. N - 1) { settle(change[i], commits) }
  base[me].exists = base[me].exists && commits; base[me].is_committed = commits; i = 0
}

proctype transaction(byte me; byte kind) {
  byte invalidations_read, stamp, verdict_ended, copied, i;
  bool knows_child_table, has_verdict, has_base, passes, deletes_parent, is_final, stores_change;
  short paid = (kind == WITHDRAW -> -1 : kind == DEPOSIT), sum;

  atomic { !closer -> writers = writers | ME; accept_invalidations() }
  if
  :: kind == MOVE -> atomic { if :: !mover -> mover = ME :: else -> goto abort fi }
  :: kind == DELETE_PARENT || kind == REPAIR -> write_parent()
  :: kind == RENEW -> select (paid : 0 .. 1)
  :: else
  fi;

  if
  :: IS_HARMFUL ->
       if
       :: test()
       :: true /* deferred */
       fi;
       if
       :: has_verdict -> secure(); make_verdict_final(); is_final = true /* early validation */
       :: true
       fi
  :: kind == MIGRATE ->
       secure();
       d_step { copied = ORPHANS(has_parent, children); sum = ended }
       write_parent();
#ifndef WITHOUT_SEAL
       if
       :: closer != ME && copied > 0 && sum != ended -> goto abort
       :: else
       fi;
#endif
       test(); is_final = true
  :: else
  fi;

  /* COMMIT */
  if
  :: RENEWS -> delete_entries(false)
  :: else
  fi;
  if
#ifndef WITHOUT_EPOCH_LOCK
  :: kind == MOVE || RENEWS -> lock_rule_exclusively()
#endif
  :: IS_HARMFUL && !is_final -> lock_key(); make_verdict_final()
  :: else
  fi;

  stores_change = summarizes && !RENEWS && paid != 0;
#ifndef NEVER_OMITS
  if
  :: atomic { stores_change && !OTHERS(making_base) -> omitting_change = omitting_change | ME }
     delete_entries(true); stores_change = !passes
  :: true
  fi;
#endif

  d_step {
    assert(ORPHANS(PARENT_AFTER, CHILDREN_AFTER) <= ORPHANS(has_parent, children));
    assert(paid >= 0 || in_table + in_child_table + paid >= 0);
    in_table = in_table + paid; has_parent = PARENT_AFTER; children = CHILDREN_AFTER;
    if
    :: kind == MOVE -> has_child_table = true; in_table++; in_child_table--
    :: else
    fi;
    epoch = epoch + (kind == MOVE || RENEWS -> 1 : 0);
    ended++;
    settle_entries(true);
    change[me].exists = stores_change; change[me].amount = (stores_change -> paid : 0);
    add_up_changes();
    for (i : 0 .. N) {
      assert(!base[i].exists || !base[i].is_committed || base[i].stamp != epoch ||
             base[i].amount + sum == in_table + in_child_table)
    }
    sum = 0; i = 0
  }
  invalidations = invalidations + (kind == MOVE || RENEWS -> 1 : 0);
  goto release;

abort:
  atomic { settle_entries(false); ended++ }

release:
  atomic {
    rule_intention = OTHERS(rule_intention); rule_exclusive = OTHERS(rule_exclusive); account_key = OTHERS(account_key);
    child_side = OTHERS(child_side); parent_side = OTHERS(parent_side);
    making_base = OTHERS(making_base); omitting_change = OTHERS(omitting_change);
    writers = OTHERS(writers); closer = OTHERS(closer); parent_row = OTHERS(parent_row)
  }
}

/* Any data, clean or not, and any choice among the KINDS, of which each has a bit. */
init {
  byte me, kind;
  atomic {
    select (in_table : 0 .. 1); select (children : 0 .. 1);
    if :: has_parent = true :: true fi;
#ifndef NO_TOTALS
    if
    :: summarizes = true; base[N].exists = true; base[N].is_committed = true; base[N].amount = in_table
    :: summarizes = true
    :: true
    fi;
#endif
    for (me : 0 .. N - 1) {
      do
      :: KINDS & (1 << kind) -> break
      :: KINDS >> (kind + 1) -> kind++
      od;
      run transaction(me, kind)
    }
  }
}
