/* All our programs on one interface, which its links of both families share. */
#pragma once

#include "sys/datapath/binding.h"
#include "sys/datapath/hook_choice.h"
#include "sys/datapath/internal.h"

struct attachment {
	struct attachment *prev, *next;
	uint32_t ifindex;
	unsigned users; /* links; 0 while it is inherited and not yet claimed */
	struct binding bindings[BINDING_POINT_COUNT];
	enum hook refused; /* the XDP hook that failed, and is not tried again; else HOOK_TC */
	const char *reason;
};

/* Finds or makes it. Our programs take the place of any that an earlier agent left there. */
struct attachment *attachment_get(struct datapath *datapath, uint32_t ifindex);
/* Attaches and detaches to suit the link's interface and config. Returns 0 or an errno. */
int attachment_update(struct attachment *attachment, const struct link *link);
/* Returns whether something had been detached or unpinned. */
bool attachment_repair(struct attachment *attachment, const struct link *link);
enum hook attachment_hook(const struct attachment *attachment);
void attachment_free(struct datapath *datapath, struct attachment *attachment, bool keep);
