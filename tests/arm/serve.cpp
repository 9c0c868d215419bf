// One launch of a CPU kernel: its name and arguments come in, and the arrays that it writes go out.
#define LEVYGPU_CATALOGUE portable_kernels
#include <stdio.h>
#include <stdlib.h>

#include "cpu/kernels.cpp"

using namespace levygpu;

static void receive(void* to, size_t size) {
  if (fread(to, 1, size, stdin) != size) exit(2);
}

int main() {
  struct {
    char name[31], real;
    i64 count;
  } head;
  receive(&head, sizeof head);
  const Kernel* kernel = portable_kernels;
  while (kernel->name && (strcmp(kernel->name, head.name) || kernel->real != head.real)) ++kernel;
  if (!kernel->name) return 3;

  Argument arguments[kMostArguments];
  i64 sizes[kMostArguments];
  for (int i = 0; i < kernel->arity; ++i) {
    receive(&arguments[i], sizeof(Argument));
    sizes[i] = kernel->parameters[i].array ? i64(arguments[i]) : -1;
    if (!kernel->parameters[i].array) continue;
    void* array = sizes[i] < 0 ? nullptr : malloc(sizes[i] + 1);
    if (array) receive(array, sizes[i]);
    arguments[i] = Argument(array);
  }
  kernel->run(head.count, arguments);
  for (int i = 0; i < kernel->arity; ++i) {
    if (sizes[i] < 0) continue;
    putchar(kernel->parameters[i].written);
    if (kernel->parameters[i].written) fwrite((void*)arguments[i], 1, sizes[i], stdout);
  }
}
