/* Reads the kernel programs' ring buffers, and hands each event to its link. */
#pragma once

#include "datapath/internal.h"

/* NULL, with errno set, on failure. */
struct event_queues *queues_open(struct datapath *datapath);
void queues_close(struct event_queues *queues);
/* Sets the kernel's limits on what enters them. */
void queues_set_rates(struct datapath *datapath, const struct limits *limits);
