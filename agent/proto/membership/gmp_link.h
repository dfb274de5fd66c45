/* IGMP and MLD into and out of a link: what the router's side and the proxy's side share. */
#pragma once

#include "proto/link.h"
#include "wire/gmp.h"

/* The newest that the config allows. */
enum gmp_version gmp_link_version(const struct link *link);

/* Parses and checks. False, and counted if it is at fault, unless the message is to be acted on. */
bool gmp_link_accept(struct link *link, const struct packet *packet, struct gmp_message *message);
/* A group that can be routed, and sources that can send, all of the link's family. */
bool gmp_link_accept_record(const struct link *link, const struct gmp_record *record);

/* The longest message that fits the link's MTU. */
size_t gmp_link_room(const struct link *link);
void gmp_link_send(struct link *link, struct writer *writer, struct addr destination);
