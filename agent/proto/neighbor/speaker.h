/*
 * Our own Hellos (RFC 7761, 4.3.1), and our own rank and lease in the kernel. They change in one
 * place, so the gate always follows from what the neighbours were told.
 */
#pragma once

#include "proto/link.h"

/* Nothing is sent before hello_resume(). A Generation ID of 0 asks for a new one. */
void hello_start(struct link *link, uint32_t generation_id);
void hello_stop(struct link *link, enum stop_reason reason);

/* Something that our Hello carries may have changed: if so, it goes out at once. */
void hello_refresh(struct link *link);
/* Somebody needs to hear us, changed or not. A flood of calls is answered at a bounded rate. */
void hello_answer(struct link *link);
/* Call before any other PIM message: every neighbour must have had a Hello from us first. */
void hello_ensure_sent(struct link *link);

/* The neighbours may have taken us for dead. No Hello goes out until hello_resume(). */
bool hello_lease_lapsed(const struct link *link);
/* The election has read the table and stands by its stance: announces it, and takes a lease. */
void hello_resume(struct link *link);
