/*
 * "The DR stays", checked after every packet and timer. A sticky DR has tenure until something
 * happens that may rightly cost it the role. While it has, its gate is open and no other is.
 */
#pragma once

#include "sim/world.h"

/* It starts zeroed. */
struct tenure {
	struct node *holder; /* or NULL */
	struct node *heir;   /* of a holder that has just died: once it has the role, it keeps it */
	bool heir_took_over;
	nsec_t void_until; /* nobody gains tenure before this */
	nsec_t next_grant;
	nsec_t last_act;
	unsigned initiators; /* of overrides that have yet to start */
	struct absence {
		bool unnoticed; /* it may return from its cut as sure of the role as before */
		nsec_t back_since;
		nsec_t claims_since; /* or 0 */
	} absences[ROUTERS_MAX];
};

/* Call just before world_act(). */
void tenure_note(struct tenure *tenure, struct world *world, enum act act, struct node *node);
/* NULL, or how the promise is broken now. */
const char *tenure_check(struct tenure *tenure, struct world *world);
