/* PIM messages from a link's address to ALL-PIM-ROUTERS. */
#pragma once

#include "proto/link.h"
#include "wire/pim.h"

/* Fills in the checksum, and returns the packet that carries the message. */
struct packet pim_finish_on_link(const struct link *link, struct writer *writer);
/* Finishes the message, and sends it. One that overran its writer is only counted. */
void pim_send(struct link *link, struct writer *writer);
/* The longest message that fits the link's MTU, and never more than PACKET_MAX. */
size_t pim_room(const struct link *link);
