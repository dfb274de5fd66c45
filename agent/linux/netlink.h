/* Route netlink: requests that wait for their answer, and sockets that hear news. */
#pragma once

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

#include "addr.h"

/* The kernel fills no more than this in one go. */
#define NETLINK_BUFFER_SIZE 32768

struct netlink_request {
	_Alignas(struct nlmsghdr) char bytes[256];
};

/* `groups` is a list of RTNLGRP_ numbers that ends with 0, or NULL. Logs the cause of a failure. */
struct mnl_socket *netlink_open(const int *groups);
void netlink_close(struct mnl_socket *socket);

/* A message with a zeroed family header of `header_size` bytes, to which attributes can be put. */
struct nlmsghdr *netlink_begin(struct netlink_request *request, uint16_t type, uint16_t flags,
			       size_t header_size);

typedef void netlink_fn(const struct nlmsghdr *message, void *context);

/* Hands each answer to `visit`, which makes no request itself. Returns 0, or an errno. */
int netlink_ask(struct mnl_socket *socket, struct nlmsghdr *request, netlink_fn *visit,
		void *context);
/* Hands a batch of news to `visit`, if any. False if some was lost: the rest is then discarded. */
bool netlink_read_news(struct mnl_socket *socket, netlink_fn *visit, void *context);

/* Fills `table`, which has `count` entries and starts empty, by attribute type. */
void netlink_index(const void *attributes, size_t length, const struct nlattr **table,
		   size_t count);
/* The same for a message. Returns its family header, or NULL if it is cut short. */
const void *netlink_parse(const struct nlmsghdr *message, size_t header_size,
			  const struct nlattr **table, size_t count);
/* 0 and none for an attribute that is missing. An address's length tells its family. */
uint32_t netlink_u32(const struct nlattr *attribute);
struct addr netlink_address(const struct nlattr *attribute);
