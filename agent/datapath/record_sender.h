/* The thread that gives replay and merging a frame to send records in, when no packet comes. */
#pragma once

#include "merge_layout.h"
#include "replay_layout.h"

struct pimlatch_bpf;

/* `priority` is a real-time one, or 0. NULL, with errno set, on failure. */
struct record_sender *record_sender_open(const struct pimlatch_bpf *bpf, int priority);
void record_sender_close(struct record_sender *sender);
/* Sends what is due on a link, from any thread. */
void record_sender_serve_link(const struct pimlatch_bpf *bpf, uint32_t slot, enum family family);
/* Likewise for a merged flow. Its alarm calls again for the rest. */
void record_sender_serve_flow(const struct pimlatch_bpf *bpf, const struct flow_key *flow);
