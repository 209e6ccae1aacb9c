/* PERL_GET_CONTEXT is public, but it is a macro, and what it stands for changes with Perl's version
 * and configuration: a function, a thread-local variable or a global. Only C can expand it. */

#include <EXTERN.h>
#include <perl.h>

PerlInterpreter *cwb_cache_interpreter(void) { return PERL_GET_CONTEXT; }
