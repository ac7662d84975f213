#pragma once

#include "pg/guard.h"

// The commands of this transaction that wrote while triggers were off. The violations that they add are tolerated, so a
// test that spans them has to tell them apart.
namespace icsimp::enforce {

struct CommandSpan {
  CommandId start;
  CommandId end;  // the first command after it
};
using CommandSpans = std::vector<CommandSpan>;

// A nested command belongs to the statement before it.
void note_unchecked(CommandId command, bool is_nested);
bool is_noted_unchecked(CommandId command);
void forget_unchecked();

// Those `within` a span, less the ones that were `checked` after all. Each statement has a span of its own,
// since one may bring back what another removed. Where there are many, neighbours are joined, which only excuses less.
CommandSpans unchecked_spans(CommandSpan within, const std::set<CommandId>& checked);

}  // namespace icsimp::enforce
