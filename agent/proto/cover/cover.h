/*
 * Cover: the role picks who goes first, and the traffic decides the rest, flow by flow.
 *
 * The kernel's flow watch forwards a flow that it has seen on the LAN and then misses. This module
 * adds what takes a conversation. It asks about a flow that was never seen, since a switch may hide
 * it; it answers such questions by what really leaves; and it says what is wrong on the LAN.
 */
#pragma once

#include "proto/tree/output.h"

void cover_create(struct link *link);
void cover_destroy(struct link *link);
void cover_stop(struct link *link);
/* The neighbours, the role or the feed may have changed. */
void cover_review(struct link *link);
/* The DR or the list of group DRs has changed. */
void cover_role_changed(struct link *link);
void cover_fill_hello(const struct link *link, struct hello *hello);

/* The kernel misses the flow on the LAN, or our own copy of it, or sees both for too long. */
void cover_watch_event(struct link *link, const struct flow_name *name);
/* Whether another router's copy calls for no Assert: it may be a cover, or the LAN's only one. */
bool cover_explains_copy(struct link *link, const struct flow_name *name);
/* Questions and answers are Asserts. This passes the message on to the tree. */
void cover_receive_assert(struct neighbor *sender, const struct pim_message *message);

enum trouble {
	TROUBLE_NONE,
	TROUBLE_COVERING,   /* this router forwards it in the place of another */
	TROUBLE_LACKING,    /* another router has it, and this one cannot deliver it */
	TROUBLE_BLACK,	    /* it has lost its route or upstream router, and nobody forwards it */
	TROUBLE_DOUBLED,    /* another sender's copies go on beside ours */
	TROUBLE_UNVERIFIED, /* an ordinary router says that it forwards it, unseen */
	TROUBLE_COUNT,
};

/* A LAN's flows with one kind of trouble. */
struct trouble_summary {
	uint32_t count;
	struct flow_name example;
};

struct trouble_text {
	char text[176];
};

enum feed cover_feed(const struct link *link);
const struct trouble_summary *cover_summary(const struct link *link, enum trouble trouble);
/* A sentence that names the example. The count must not be 0. */
struct trouble_text cover_describe(enum trouble trouble, const struct trouble_summary *summary);
/* With no source, that of any of the group's sources. */
enum trouble cover_trouble(const struct link *link, const struct flow_name *name);
/* The forwarder, if it has said that it withholds the flow on purpose. */
struct addr cover_withholder(const struct link *link, const struct flow_name *name);
