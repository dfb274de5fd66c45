/* A link's PIM neighbours, which mirror the kernel's table (RFC 7761, 4.3). */
#pragma once

#include "proto/neighbor/speaker.h"
#include "proto/pim.h"
#include "table.h"

/* What the other protocols have yet to be told. */
enum neighbor_news {
	NEWS_SPOKE = 1 << 0,
	NEWS_STARTED = 1 << 1, /* it is new, or has a new Generation ID */
	NEWS_READDRESSED = 1 << 2,
	NEWS_NEW_AGENT = 1 << 3, /* which knows of us only what its kernel has kept */
};

struct neighbor {
	struct neighbor *prev, *next;
	struct link *link;
	struct addr address;
	nsec_t since;
	struct hello hello; /* its latest; the summary is always the table's */
	bool heard_in_full; /* if not, it is known from the table alone, and has only the summary */
	bool has_been_dr;   /* as this router saw it; belongs to proto/election */
	uint32_t lowest_priority, highest_priority; /* that it has advertised since it started */
	struct neighbor_entry entry;		    /* as last read from the kernel */
	struct bfd_session *bfd;		    /* belongs to proto/bfd */
	uint8_t news;				    /* enum neighbor_news */
};

#define for_each_neighbor(each, link) \
	for (struct neighbor *each = neighbors_first(link); (each); (each) = (each)->next)
#define for_each_lost_neighbor(each, link) \
	for (struct neighbor *each = neighbors_lost(link); (each); (each) = (each)->next)

void neighbors_create(struct link *link);
void neighbors_destroy(struct link *link);
void neighbors_stop(struct link *link);

void neighbors_receive_hello(struct link *link, const struct pim_message *message);
/* Reads the kernel's table, and records what differs as news. */
void neighbors_read(struct link *link);
/* Those that have gone since the news was last cleared, which frees them. */
struct neighbor *neighbors_lost(const struct link *link);
void neighbors_clear_news(struct link *link);
const char *neighbor_loss_cause(const struct neighbor *neighbor);

bool neighbor_is_allowed(const struct link *link, const struct addr *source);
struct neighbor *neighbors_first(const struct link *link);
/* By the address of its Hellos. */
struct neighbor *neighbor_find(const struct link *link, const struct addr *address);
/* By any of its addresses: NBR() of RFC 7761, 4.3.4. */
struct neighbor *neighbor_owning(const struct link *link, const struct addr *address);
/* The one that a route with this next hop leads to, or NULL. */
struct neighbor *neighbor_at_next_hop(const struct link *link, const struct addr *next_hop);
/*
 * Hellos take a quicker way than other messages, so a goodbye can overtake its router's last ones.
 * Until when those may still come from this address; 0 if it has not just gone.
 */
nsec_t neighbor_departed_until(const struct link *link, const struct addr *address);

/* RFC 7761, 4.3.3 */
nsec_t neighbors_propagation_delay(const struct link *link);
nsec_t neighbors_override_interval(const struct link *link);
bool neighbors_suppression_enabled(const struct link *link);
