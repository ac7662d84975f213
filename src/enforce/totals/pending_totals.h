#pragma once

#include "enforce/totals/totals_table.h"

// What this transaction has done to kept totals. It is stored at commit, so that nobody waits for an open transaction.
namespace icsimp::enforce {

// `shape` stands for what the rule's summaries mean. Changes that were counted under another are of no use.
void note_totals_change(Oid view, uint64 shape, const GroupKey& key, Row values, const Types& types, int sign);

// Rows have come or gone uncounted, or may have. The totals are not used again until the commit has renewed them.
void lose_totals(Oid view);
bool are_totals_lost(Oid view, std::optional<uint64> shape = std::nullopt);

using ChangeReader = std::function<void(const GroupKey&, const Tally&)>;
// Of all groups, if there is no `hash`. A group may come more than once.
void read_totals_changes(Oid view, std::optional<int64> hash, const ChangeReader& each);
bool has_pending_totals();
std::set<Oid> views_with_pending_totals();

// Neither of these can fail.
void commit_pending_totals(SubTransactionId ending, SubTransactionId parent);
void forget_pending_totals(SubTransactionId aborted);

}  // namespace icsimp::enforce
