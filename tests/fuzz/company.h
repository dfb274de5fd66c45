/* The routers and hosts around the subject, and what they ask of it. */
#pragma once

#include "fuzz/subject.h"

struct company {
	const struct subject *subject;
	struct vnet_port *host;	    /* on the subject's LAN */
	struct vnet_port *far_host; /* behind a downstream router */
};

/* Starts a peer on the LAN, a router below it and one above, and lets them meet. */
struct company company_create(const struct subject *subject, unsigned variant);
/* Hosts join, sources send, and the core answers. */
void company_join(const struct company *company, enum family family);
void company_leave(const struct company *company, enum family family);
