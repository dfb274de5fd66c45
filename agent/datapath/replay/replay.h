/* Replay: gives each link its memory, and tells what the kernel has done with it. */
#pragma once

#include "addr.h"

struct datapath;
struct link;

struct replay_view {
	const char *state; /* "off", "starting", "on" or "failed" */
	int error;	   /* why it failed */
	uint64_t replayed;
	uint64_t late;
	uint64_t overflows;
	uint64_t bytes_per_second; /* the most that the ring has had to take */
	uint64_t memory_needed; /* as the LAN's `memory`, for that rate; 0 if none was measured */
	nsec_t hold;
	nsec_t last_late, last_overflow; /* 0: never */
	bool guards;
};

bool replay_is_on(const struct link *link);
struct replay_view replay_view(const struct link *link);
/* Over all LANs. */
uint64_t replay_flow_count(const struct datapath *datapath, const struct addr *source,
			   const struct addr *group);

/* For the rest of the data path. */

struct replay *replay_open(struct datapath *datapath);
/* Takes over the memory of an earlier agent, once the programs are ours. */
void replay_adopt(struct replay *replay);
/* Call once the work queue is flushed. */
void replay_close(struct replay *replay);
/* Makes the link's memory what its config says, in the background. */
void replay_update_link(const struct link *link);
void replay_free_slot(struct replay *replay, uint32_t slot);
