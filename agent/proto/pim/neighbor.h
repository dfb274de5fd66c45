/* A link's PIM neighbours, which mirror the kernel's table, and our own Hellos (RFC 7761, 4.3). */
#pragma once

#include "proto/pim/hello.h"
#include "table.h"

struct neighbor {
	struct neighbor *prev, *next;
	struct link *link;
	struct addr address;
	nsec_t since;
	struct hello hello; /* its latest; only the summary, if it is known from the table alone */
	struct neighbor_slot slot; /* as last read from the kernel */
	struct bfd_session *bfd;   /* belongs to proto/bfd */
};

#define for_each_neighbor(neighbor, link)                                   \
	for (struct neighbor *neighbor = neighbors_first(link); (neighbor); \
	     (neighbor) = (neighbor)->next)

void neighbors_create(struct link *link);
void neighbors_destroy(struct link *link);
void neighbors_start(struct link *link);
/* Says goodbye if the reason calls for it, and drops every neighbour. */
void neighbors_stop(struct link *link, enum stop_reason reason);

void neighbors_receive_hello(struct link *link, const struct pim_message *message);
/* Reads the kernel's table, and acts on what differs. */
void neighbors_table_changed(struct link *link);
void neighbors_unknown_head(struct link *link, const struct addr *source);

struct neighbor *neighbors_first(const struct link *link);
/* By the address of its Hellos. */
struct neighbor *neighbor_find(const struct link *link, const struct addr *address);
/* By any of its addresses: NBR() of RFC 7761, 4.3.4. */
struct neighbor *neighbor_owning(const struct link *link, const struct addr *address);

/* Something that our Hello carries may have changed: if so, it goes out at once. */
void hello_refresh(struct link *link);
/* Call before any other PIM message: every neighbour must have had a Hello from us first. */
void hello_ensure_sent(struct link *link);

/* RFC 7761, 4.3.3 */
nsec_t neighbors_propagation_delay(const struct link *link);
nsec_t neighbors_override_interval(const struct link *link);
bool neighbors_suppression_enabled(const struct link *link);
