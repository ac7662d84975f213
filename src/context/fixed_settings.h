#pragma once

#include "pg/settings.h"

namespace icsimp::context {

// A value for each setting that any role may change, except those that govern only resources, plans and the session.
// So a setting that a new server or an extension brings is fixed unless somebody has said that it need not be.
class FixedSettings {
 public:
  // Those that are not `given` have the value that the server is built with.
  explicit FixedSettings(const std::map<std::string, std::string>& given = {});

  // What has to be set now. The texts last as long as this object and the present memory context.
  [[nodiscard]] pg::Settings deviations() const;

  // The same for the settings of extensions and applications, which only their own code can read.
  static pg::Settings custom_deviations();

 private:
  std::vector<std::string> values_;
};

}  // namespace icsimp::context
