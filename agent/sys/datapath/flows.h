/* The flow maps: the host_flow_ calls of proto/host.h, and the traffic events. */
#pragma once

#include "sys/datapath/internal.h"

/* Before the load: sizes the maps. */
void flows_configure(struct pimlatch_bpf *bpf, const struct config *config);
/* After the load. The pinned maps may hold an earlier agent's flows, which must keep flowing. */
struct flows *flows_open(struct datapath *datapath);
void flows_close(struct flows *flows);
/*
 * Once the links are added: gives each inherited flow to tree_adopt_flow(), without the links that
 * are gone (NULL in datapath->links), and deletes those that have no input left.
 */
void flows_adopt(struct flows *flows);
/* Writes what is batched. Called before a link's slot is freed. */
void flows_flush(struct flows *flows);
/* An event of a type from EVENT_FIRST_FLOW_TYPE on. `link` is running. */
void flows_event(struct flows *flows, struct link *link, const struct event_header *event);
/* Checks a slice of the maps against the tree, and returns how many entries it had to repair. */
size_t flows_audit(struct flows *flows);
