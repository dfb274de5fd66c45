/* How a link's memory for replay is divided, and made. */
#pragma once

#include <stdint.h>

#include "replay_layout.h"

uint32_t replay_pages_in(uint64_t bytes);
uint32_t replay_pages_of(const struct replay_state *state);
/* The memory whose ring holds so many bytes. */
uint64_t replay_memory_for(uint64_t ring_bytes);
/*
 * Replaces the slot's pages in the map `replay_pages`; with 0 it only deletes them. It blocks for
 * tens of milliseconds. Returns 0 or an errno.
 */
int replay_pages_install(int map, uint32_t slot, uint32_t pages, nsec_t holds_from);
