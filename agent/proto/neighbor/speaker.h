/*
 * Our own Hellos (RFC 7761, 4.3.1), and our own rank and lease in the kernel. They change in one
 * place, so the gate always follows from what the neighbours were told.
 */
#pragma once

#include "proto/link.h"
#include "wire/hello.h"

/* What the election has this router tell its neighbours and its kernel. */
struct advertisement {
	struct rank rank;
	struct addr dr, bdr;	  /* options 37 and 38 */
	uint32_t sticky_priority; /* 0 unless the election is sticky */
	bool has_bdr_option;
	bool is_dr;
	bool eligible; /* the gate may open */
	bool silent;
};

/* A Generation ID of 0 asks for a new one. */
void hello_start(struct link *link, uint32_t generation_id);
/* Says goodbye if the reason calls for it. */
void hello_stop(struct link *link, enum stop_reason reason);

/* Sends a Hello if one is due or it has changed. `hello` has the options of BFD and balance. */
void hello_review(struct link *link, const struct advertisement *advertisement, struct hello *hello,
		  nsec_t bfd_lease);
/* Somebody needs to hear us, changed or not. A flood of calls is answered at a bounded rate. */
void hello_answer(struct link *link);
/* Call before any other PIM message: every neighbour must have had a Hello from us first. */
void hello_ensure_sent(struct link *link);

bool hello_lease_lapsed(const struct link *link);
/* The lease has lapsed, and no Hello goes out until hello_resume(). */
bool hello_is_suspended(const struct link *link);
/* The next Hello is sent in any case, and takes a new lease. */
void hello_resume(struct link *link);
