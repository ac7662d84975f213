#pragma once

// Included by code that must build and run without a server, where a longjmp could skip destructors.
#if defined(POSTGRES_H) && !defined(ICSIMP_SERVER_CODE)
#error "postgres.h leaked into server-free code"
#endif
