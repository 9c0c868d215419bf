// Prints a kernel's signature, then runs launches read from standard input. Each array gets an
// allocation of exactly its size, so ASan sees any access outside it.
namespace standin {

struct Buffer {
  void* data;
  unsigned long long size;
  bool written;
};
static std::vector<Buffer> buffers;

template <class T>
T receive_value() {
  T value;
  if (fread(&value, sizeof value, 1, stdin) != 1) exit(0);
  return value;
}

template <class T>
T receive() {
  if constexpr (std::is_pointer_v<T>) {
    const auto size = receive_value<long long>();
    if (size < 0) return nullptr;
    void* data = malloc(size);
    if (size && fread(data, size, 1, stdin) != 1) exit(1);
    buffers.push_back({data, (unsigned long long)size, !std::is_const_v<std::remove_pointer_t<T>>});
    return static_cast<T>(data);
  } else {
    return receive_value<T>();
  }
}

template <class T>
void describe() {
  using Pointee = std::remove_pointer_t<T>;
  const char kind = std::is_floating_point_v<Pointee> ? 'f' : std::is_signed_v<Pointee> ? 'i' : 'u';
  const char* role = !std::is_pointer_v<T> ? "value" : std::is_const_v<Pointee> ? "in" : "out";
  printf("%s:%c%zu ", role, kind, sizeof(Pointee));
}

template <class... Parameters>
struct Launch {
  Launch(void (*kernel)(Parameters...), Parameters... arguments) {
    // Backwards, so that a kernel which counts on the order of its threads fails.
    for (blockIdx.x = gridDim.x; blockIdx.x--;) {
      for (threadIdx.x = blockDim.x; threadIdx.x--;) kernel(arguments...);
    }
  }
};

template <class... Parameters>
void serve(void (*kernel)(Parameters...)) {
  (describe<Parameters>(), ...);
  puts("");
  for (;;) {
    fflush(stdout);
    gridDim.x = receive_value<unsigned>();
    blockDim.x = receive_value<unsigned>();
    Launch<Parameters...>{kernel, receive<Parameters>()...};  // braces keep the order
    putchar('.');
    for (const Buffer& buffer : buffers) {
      if (buffer.written) fwrite(buffer.data, 1, buffer.size, stdout);
      free(buffer.data);
    }
    buffers.clear();
  }
}

}  // namespace standin

int main() { standin::serve(STANDIN_KERNEL); }
