/* Who could hear whom, and since when. These are facts of the history, and no router's opinion. */
#pragma once

#include "sim/world.h"

struct contact {
	bool holds;
	nsec_t since;	      /* when it was made, or lost */
	bool lost_settled_dr; /* the speaker had been the DR for long enough to be watched by BFD */
};

/* It starts zeroed. */
struct contacts {
	struct contact pairs[ROUTERS_MAX][ROUTERS_MAX]; /* by listener, and then speaker */
	nsec_t noise_until;				/* its last late packet has arrived */
	nsec_t last_act;
};

/* Call after each act. `forwarder` has been the only one since `forwarder_since`, or is NULL. */
void contacts_update(struct contacts *contacts, struct world *world, const struct node *forwarder,
		     nsec_t forwarder_since);

/* When the listener must have timed out a speaker that it no longer hears. */
nsec_t contact_forgotten_by(const struct contacts *contacts, const struct world *world,
			    const struct node *listener, const struct node *speaker);

/* When the listener must have had a Hello from a speaker that it hears; else 0. */
nsec_t contact_heard_by(const struct contacts *contacts, const struct world *world,
			const struct node *listener, const struct node *speaker);

static inline const struct contact *contact_between(const struct contacts *contacts,
						    const struct node *listener,
						    const struct node *speaker)
{
	return &contacts->pairs[listener->index][speaker->index];
}
