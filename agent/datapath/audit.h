/*
 * Looks over what is attached, pinned and in the maps, and repairs what somebody has changed. It
 * also logs what the kernel has refused at a limit.
 */
#pragma once

#include "datapath/internal.h"

void audit_start(struct datapath *datapath);
/* Counts a repair, and logs it under a throttle. */
void audit_report(struct datapath *datapath, enum counter counter, const char *where,
		  const char *what);
