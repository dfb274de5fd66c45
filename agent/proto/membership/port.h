/* IGMP and MLD into and out of a link: what the router's side and the proxy's side share. */
#pragma once

#include "proto/link.h"
#include "wire/membership.h"

/* The newest that the config allows. */
enum dialect configured_dialect(const struct link *link);

/* Parses and checks. False, and counted if it is at fault, unless the message is to be acted on. */
bool message_accept(struct link *link, const struct packet *packet,
		    struct membership_message *message);
/* A group that can be routed, and sources that can send, all of the link's family. */
bool record_is_sound(const struct link *link, const struct record *record);

/* The longest message that fits the link's MTU. */
size_t message_room(const struct link *link);
void message_send(struct link *link, struct writer *writer, struct addr destination);
