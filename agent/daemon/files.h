/* The limit on open files. */
#pragma once

#include "config/config.h"

/* Raises it. Call before any thread starts. */
void files_make_room(const struct limits *limits);
/*
 * Whether it lets the agent start on the interfaces that exist; else logs what it must be. A start
 * that ran out half way could not tell an earlier agent's pins from damaged ones.
 */
bool files_suffice(const struct config *config);
