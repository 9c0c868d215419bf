// Runs one launch, whose arguments come on standard input, and writes back its arrays. Each gets an
// allocation of exactly its size, so ASan sees any access outside it.
namespace sanitized {

struct Buffer {
  void* data;
  long long size;
  bool written;
};
static std::vector<Buffer> buffers;

template <class T>
T receive() {
  if constexpr (std::is_pointer_v<T>) {
    const auto size = receive<long long>();
    if (size < 0) return nullptr;
    void* data = malloc(size);
    if (size && fread(data, size, 1, stdin) != 1) exit(1);
    buffers.push_back({data, size, !std::is_const_v<std::remove_pointer_t<T>>});
    return static_cast<T>(data);
  } else {
    T value;
    if (fread(&value, sizeof value, 1, stdin) != 1) exit(1);
    return value;
  }
}

template <class... Parameters>
struct Launch {
  Launch(void (*kernel)(Parameters...), Parameters... arguments) {
    gridDim.x = 2, blockDim.x = SANITIZED_THREADS;
    pthread_barrier_init(&block_barrier, nullptr, blockDim.x);
    for (blockIdx.x = gridDim.x; blockIdx.x--;) {
      std::vector<std::thread> threads;
      for (unsigned number = 0; number < blockDim.x; ++number) {
        threads.emplace_back([&, number] { threadIdx.x = number, kernel(arguments...); });
      }
      for (std::thread& each : threads) each.join();
    }
  }
};

template <class... Parameters>
void serve(void (*kernel)(Parameters...)) {
  Launch<Parameters...>{kernel, receive<Parameters>()...};  // braces keep the order
  for (const Buffer& buffer : buffers) {
    putchar(buffer.written);
    if (buffer.written) fwrite(buffer.data, 1, buffer.size, stdout);
  }
}

}  // namespace sanitized

int main() { sanitized::serve(SANITIZED_KERNEL); }
