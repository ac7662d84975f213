#include "enforce/log/unchecked.h"

namespace icsimp::enforce {
namespace {

// Each span costs two queries.
constexpr std::size_t max_separate_spans = 64;

// In order, since statements start in the order of their commands.
CommandSpans spans;

auto first_that_ends_after(CommandId command) {
  return std::ranges::upper_bound(spans, command, {}, &CommandSpan::end);
}

CommandSpans with_neighbours_joined(const CommandSpans& separate) {
  CommandSpans joined;
  for (const CommandSpan span : separate) {
    if (joined.empty() || joined.back().end < span.start) joined.push_back(span);
    joined.back().end = span.end;
  }
  return joined;
}

}  // namespace

void note_unchecked(CommandId command, bool is_nested) {
  if (spans.empty() || spans.back().end < command || (spans.back().end == command && !is_nested))
    spans.push_back({command, command});
  spans.back().end = std::max(spans.back().end, command + 1);
}

bool is_noted_unchecked(CommandId command) {
  const auto span = first_that_ends_after(command);
  return span != spans.end() && span->start <= command;
}

void forget_unchecked() { spans = {}; }

CommandSpans unchecked_spans(CommandSpan within, const std::set<CommandId>& checked) {
  CommandSpans found;
  for (auto span = first_that_ends_after(within.start); span != spans.end() && span->start < within.end; ++span) {
    CommandId start = std::max(span->start, within.start);
    const CommandId end = std::min(span->end, within.end);
    for (auto gap = checked.lower_bound(start); gap != checked.end() && *gap < end; start = *gap++ + 1) {
      if (start < *gap) found.push_back({start, *gap});
    }
    if (start < end) found.push_back({start, end});
  }
  return found.size() > max_separate_spans ? with_neighbours_joined(found) : found;
}

}  // namespace icsimp::enforce
