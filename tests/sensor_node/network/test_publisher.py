import zmq

from sensor_node.network.publisher import Publisher, open_socket


def test_a_subscriber_that_keeps_up_loses_nothing_however_quick_the_rounds():
    with zmq.Context() as context, open_socket(context, zmq.SUB) as subscriber:
        publisher = Publisher(context)
        with publisher.socket:
            publisher.socket.bind("inproc://rounds")
            subscriber.subscribe(b"")
            subscriber.connect("inproc://rounds")
            subscriber.set(zmq.RCVTIMEO, 5000)
            assert publisher.socket.poll(5000)
            for number in range(2000):
                publisher.send(b"%d" % number)
                assert subscriber.recv() == b"%d" % number
