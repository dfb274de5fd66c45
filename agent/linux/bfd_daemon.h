/* What can be seen of another BFD daemon on this host: its port, and the packets that it sends. */
#pragma once

#include "linux/workqueue.h"
#include "proto/host.h"

/* For host_bfd_tap_open(). The tap is closed on `queue`. */
struct bfd_tap *bfd_daemon_tap(struct workqueue *queue, const struct link *link);
