#include "enforce/log/row_log.h"

#include <cstring>

#include "pg/nodes.h"

extern "C" {
#include <access/detoast.h>
#include <commands/tablespace.h>
#include <utils/wait_event.h>
}

namespace icsimp::enforce {
namespace {

using pg::call;

constexpr std::size_t buffer_size = std::size_t{64} * 1024;

// A record is a minimal tuple, which starts with its length, padded to keep the next one aligned.
std::size_t record_length(const char* record) {
  uint32 length = 0;
  std::memcpy(&length, record, sizeof length);
  return MAXALIGN(length);
}

// Returns the bytes used, or nothing if `action` stopped it. The last record may be incomplete.
std::optional<std::size_t> scan_records(const char* records, std::size_t length, TupleDesc layout,
                                        const RowAction& action) {
  RowBuffer buffer(static_cast<std::size_t>(layout->natts));
  std::size_t used = 0;
  while (used < length && record_length(records + used) <= length - used) {
    pg::check_for_interrupts();
    HeapTupleData tuple{};
    tuple.t_data = reinterpret_cast<HeapTupleHeader>(const_cast<char*>(records) + used - MINIMAL_TUPLE_OFFSET);
    heap_deform_tuple(&tuple, layout, buffer.values(), buffer.nulls());
    if (!action(buffer.row())) return std::nullopt;
    used += record_length(records + used);
  }
  return used;
}

}  // namespace

RowLog::~RowLog() {
  if (file_ >= 0) FileClose(file_);
}

void RowLog::append(TupleDesc layout, Row row) {
  MinimalTuple tuple = call([&] {
    // A later TRUNCATE would take the TOAST table away.
    Datum* values = const_cast<Datum*>(row.values);
    for (int i = 0; i < layout->natts; ++i) {
      if (row.nulls[i] || TupleDescAttr(layout, i)->attlen != -1) continue;
      auto* value = reinterpret_cast<varlena*>(DatumGetPointer(values[i]));
      if (VARATT_IS_EXTERNAL(value)) values[i] = PointerGetDatum(detoast_external_attr(value));
    }
    return pg::minimal_tuple(layout, values, const_cast<bool*>(row.nulls));
  });
  if (is_full()) spill();
  const std::size_t start = tail_.size();
  tail_.resize(start + MAXALIGN(tuple->t_len));
  std::memcpy(tail_.data() + start, tuple, tuple->t_len);
  ++rows_;
  pfree(tuple);
}

bool RowLog::is_full() const { return tail_.size() >= buffer_size; }

void RowLog::spill() {
  if (file_ < 0) {
    call(PrepareTempTablespaces);
    file_ = pg::call_for_transaction([] { return OpenTemporaryFile(false); });
  }
  call([&] {
    const auto length = static_cast<int>(tail_.size());
    if (FileWrite(file_, tail_.data(), length, static_cast<off_t>(spilled_), WAIT_EVENT_BUFFILE_WRITE) == length)
      return;
    ereport(ERROR, errcode_for_file_access(), errmsg("could not write to file \"%s\": %m", FilePathName(file_)));
  });
  spilled_ += tail_.size();
  tail_.clear();
  if (tail_.capacity() > 4 * buffer_size) tail_.shrink_to_fit();
}

void RowLog::read(char* into, std::uint64_t offset, std::size_t length) const {
  call([&] {
    const auto wanted = static_cast<int>(length);
    if (FileRead(file_, into, wanted, static_cast<off_t>(offset), WAIT_EVENT_BUFFILE_READ) == wanted) return;
    ereport(ERROR, errcode_for_file_access(), errmsg("could not read from file \"%s\": %m", FilePathName(file_)));
  });
}

void RowLog::truncate(Mark mark) {
  spilled_ = std::min(spilled_, mark.bytes);
  tail_.resize(mark.bytes - spilled_);
  rows_ = mark.rows;
}

void RowLog::erase(TupleDesc layout, Mark row) {
  RowLog later;
  bool is_first = true;
  scan(layout, row, end(), [&](Row each) {
    if (!std::exchange(is_first, false)) later.append(layout, each);
    return true;
  });
  truncate(row);
  later.scan(layout, {}, later.end(), [&](Row each) {
    append(layout, each);
    return true;
  });
}

bool RowLog::scan(TupleDesc layout, Mark from, Mark to, const RowAction& action) const {
  std::uint64_t offset = from.bytes;
  std::vector<char> buffer;
  for (std::size_t wanted = buffer_size; offset < std::min(to.bytes, spilled_);) {
    buffer.resize(std::min<std::uint64_t>(wanted, std::min(to.bytes, spilled_) - offset));
    read(buffer.data(), offset, buffer.size());
    const std::optional<std::size_t> used = scan_records(buffer.data(), buffer.size(), layout, action);
    if (!used) return false;
    offset += *used;
    wanted = *used == 0 ? record_length(buffer.data()) : buffer_size;
  }
  return offset >= to.bytes ||
         scan_records(tail_.data() + (offset - spilled_), to.bytes - offset, layout, action).has_value();
}

}  // namespace icsimp::enforce
