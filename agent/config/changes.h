/* How one config differs from another. */
#pragma once

#include <jansson.h>

#include "config/config.h"

struct config_changes {
	json_t *rows;  /* of `key`, `change`, `old` and `new`, as pimlatch(8) describes them */
	json_t *lines; /* the same in words, and never none */
};

struct config_changes config_changes_between(const struct config *old, const struct config *new);
void config_changes_free(struct config_changes *changes);
